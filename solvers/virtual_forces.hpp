// The mirror's virtual forces, with successive times in the lanes that events otherwise fill.
#pragma once

#include "kernels.hpp"
#include "schedule.hpp"

namespace boxtomo {

// Replaces the displacement field[time][free node][quadrant][3] with K(w u) - w K(u), where w is `inside`.
// `memory` is its memory field. The `free_count` free nodes of `mirror` come first.
void virtual_forces(Kernels kernels, Operator stiffness, const Topology& mirror, const bool* inside, int32_t free_count,
                    float* field, const float* memory, int32_t times, int threads);

}  // namespace boxtomo
