// The mirror's virtual force, K(w u) - w K(u) (Masson et al. 2014), with time in the SIMD lanes.
#pragma once

#include "solver.hpp"

namespace boxtomo {

// `field[time][node][3]` holds the displacement on entry and the force on return. `memory` is the memory
// field that belongs to that displacement, and `inside[node]` is w.
void virtual_forces(Kernels kernels, Elements mirror, const bool* inside, float* field, const float* memory,
                    int32_t times, int threads);

}  // namespace boxtomo
