#include "team.hpp"

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

namespace boxtomo {
namespace {

// The numerical precursor of a wavefront is denormal, and denormal arithmetic is many times slower.
class FlushDenormals {
 public:
#if defined(__x86_64__)
  FlushDenormals() : saved_(_mm_getcsr()) { _mm_setcsr(unsigned(saved_) | 0x8040); }
  ~FlushDenormals() { _mm_setcsr(unsigned(saved_)); }
#elif defined(__aarch64__)
  FlushDenormals() {
    asm volatile("mrs %0, fpcr" : "=r"(saved_));
    asm volatile("msr fpcr, %0" : : "r"(saved_ | (uint64_t(1) << 24)));
  }
  ~FlushDenormals() { asm volatile("msr fpcr, %0" : : "r"(saved_)); }
#endif

 private:
  uint64_t saved_ = 0;
};

}  // namespace

Team::Team(int size) : size_(size < 1 ? 1 : size) {
  try {
    for (int member = 1; member < size_; ++member) threads_.emplace_back(&Team::serve, this, member);
  } catch (...) {
    dismiss();
    throw;
  }
}

Team::~Team() { dismiss(); }

void Team::dismiss() {
  {
    std::lock_guard lock(mutex_);
    dismissed_ = true;
  }
  started_.notify_all();
  for (std::thread& thread : threads_) thread.join();
}

void Team::run(const std::function<void(int)>& job) {
  {
    std::lock_guard lock(mutex_);
    job_ = &job;
    busy_ = size_ - 1;
    ++round_;
  }
  started_.notify_all();
  {
    [[maybe_unused]] FlushDenormals flush;
    job(0);
  }
  std::unique_lock lock(mutex_);
  ended_.wait(lock, [&] { return busy_ == 0; });
}

void Team::split(int32_t count, const std::function<void(int32_t, int32_t)>& job) {
  run([&](int member) { job(share_begin(count, member, size_), share_begin(count, member + 1, size_)); });
}

void Team::serve(int member) {
  [[maybe_unused]] FlushDenormals flush;
  std::unique_lock lock(mutex_);
  for (uint64_t done = 0;; ++done) {
    started_.wait(lock, [&] { return dismissed_ || round_ > done; });
    if (dismissed_) return;
    lock.unlock();
    (*job_)(member);
    lock.lock();
    if (--busy_ == 0) ended_.notify_one();
  }
}

}  // namespace boxtomo
