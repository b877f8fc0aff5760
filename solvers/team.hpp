// A fixed team of threads that run one job together, with denormals flushed to zero.
#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace boxtomo {

class Team {
 public:
  explicit Team(int size);
  ~Team();

  int size() const { return size_; }

  // Calls job(member) on every member and waits for all. The job must not throw.
  void run(const std::function<void(int)>& job);

  // Calls job(begin, end) on an even share of [0, count) for every member.
  void split(int32_t count, const std::function<void(int32_t, int32_t)>& job);

 private:
  void serve(int member);
  void dismiss();
  void announce();
  void await(const std::function<bool()>& condition);

  int size_;
  std::vector<std::thread> threads_;
  std::mutex mutex_;
  std::condition_variable changed_;
  const std::function<void(int)>* job_ = nullptr;
  std::atomic<uint64_t> round_ = 0;
  std::atomic<int> busy_ = 0;
  std::atomic<bool> dismissed_ = false;
};

// Where part `part` of `parts` even shares of [0, count) begins.
inline int32_t share_begin(int32_t count, int part, int parts) { return int32_t(int64_t(count) * part / parts); }

}  // namespace boxtomo
