// Run-time choice of instruction set.
#pragma once

#include <string>
#include <vector>

#include "kernels.hpp"

namespace boxtomo {

// Those that this processor runs, fastest first.
std::vector<std::string> instruction_sets();

Kernels select_kernels(const std::string& instruction_set, int lanes);

}  // namespace boxtomo
