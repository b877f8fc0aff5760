// Zeroed, page-aligned floats. A page is placed when a thread first touches it, so on that thread's memory node.
#pragma once

#include <sys/mman.h>

#include <cstddef>
#include <new>

namespace boxtomo {

class Buffer {
 public:
  explicit Buffer(std::size_t floats) : bytes_((floats + 1) * sizeof(float)) {
    memory_ = mmap(nullptr, bytes_, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory_ == MAP_FAILED) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
    madvise(memory_, bytes_, MADV_HUGEPAGE);
#endif
  }
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;
  ~Buffer() { munmap(memory_, bytes_); }

  float* data() const { return static_cast<float*>(memory_); }
  std::size_t size() const { return bytes_ / sizeof(float) - 1; }

 private:
  std::size_t bytes_;
  void* memory_;
};

}  // namespace boxtomo
