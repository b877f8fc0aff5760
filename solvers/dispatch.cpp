#include "dispatch.hpp"

#include <stdexcept>

namespace boxtomo {
namespace {

struct Build {
  const char* name;
  Kernels (*kernels)(int);
};

std::vector<Build> usable_builds() {
  std::vector<Build> builds;
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl"))
    builds.push_back({"avx512", avx512::kernels});
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) builds.push_back({"avx2", avx2::kernels});
#endif
#if defined(__aarch64__)
  builds.push_back({"neon", baseline::kernels});
#else
  builds.push_back({"generic", baseline::kernels});
#endif
  return builds;
}

}  // namespace

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  for (const Build& build : usable_builds()) names.emplace_back(build.name);
  return names;
}

Kernels select_kernels(const std::string& instruction_set, int lanes) {
  for (const Build& build : usable_builds())
    if (instruction_set == build.name) return build.kernels(lanes);
  throw std::invalid_argument("this processor does not run " + instruction_set);
}

}  // namespace boxtomo
