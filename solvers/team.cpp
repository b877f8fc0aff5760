#include "team.hpp"

#include <chrono>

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
  dismissed_ = true;
  announce();
  for (std::thread& thread : threads_) thread.join();
}

void Team::announce() {
  std::lock_guard lock(mutex_);
  changed_.notify_all();
}

// Polls before it sleeps: a thread that sleeps at every step tends to be woken on its waker's core.
void Team::await(const std::function<bool()>& condition) {
  const auto patience = std::chrono::steady_clock::now() + std::chrono::milliseconds(50);
  while (!condition() && std::chrono::steady_clock::now() < patience) std::this_thread::yield();
  if (condition()) return;
  std::unique_lock lock(mutex_);
  changed_.wait(lock, condition);
}

void Team::run(const std::function<void(int)>& job) {
  job_ = &job;
  busy_ = size_ - 1;
  ++round_;
  announce();
  [[maybe_unused]] FlushDenormals flush;
  job(0);
  await([&] { return busy_ == 0; });
}

void Team::split(int32_t count, const std::function<void(int32_t, int32_t)>& job) {
  run([&](int member) { job(share_begin(count, member, size_), share_begin(count, member + 1, size_)); });
}

void Team::serve(int member) {
  [[maybe_unused]] FlushDenormals flush;
  for (uint64_t done = 0;; ++done) {
    await([&] { return dismissed_ || round_ > done; });
    if (dismissed_) return;
    (*job_)(member);
    if (--busy_ == 0) announce();
  }
}

}  // namespace boxtomo
