#include "virtual_forces.hpp"

#include <algorithm>
#include <deque>
#include <stdexcept>

namespace boxtomo {

// Evaluated as (1 - w) K(w u) - w K((1 - w) u), in which the large terms that cancel never appear.
void virtual_forces(Kernels kernels, Elements mirror, const bool* inside, float* field, const float* memory,
                    int32_t times, int threads) {
  if (std::any_of(mirror.nodes, mirror.nodes + std::size_t(mirror.count) * kPoints,
                  [&](int32_t node) { return node < 0 || node >= mirror.node_count; }))
    throw std::out_of_range("no such node");
  const std::size_t lanes = kernels.lanes, nodes = mirror.node_count;
  const int32_t blocks = int32_t((times + lanes - 1) / lanes);
  Team team(std::min(threads, blocks));
  std::deque<Buffer> buffers;
  for (int member = 0; member < team.size(); ++member) buffers.emplace_back(nodes * 18 * lanes);

  team.run([&](int member) {
    float* const start = buffers[member].data();
    float* const wave[2] = {start, start + nodes * 6 * lanes};  // the outer and the inner nodes' share
    float* const force[2] = {start + nodes * 12 * lanes, start + nodes * 15 * lanes};
    for (int32_t block = member; block < blocks; block += team.size()) {
      const std::size_t first = block * lanes, count = std::min(lanes, times - first);
      for (std::size_t node = 0; node < nodes; ++node) {
        float* target = wave[inside[node]] + node * 6 * lanes;
        for (std::size_t lane = 0; lane < count; ++lane) {
          for (std::size_t c = 0, at = ((first + lane) * nodes + node) * 3; c < 3; ++c) {
            target[c * lanes + lane] = field[at + c];
            target[(3 + c) * lanes + lane] = memory[at + c];
          }
        }
      }
      std::fill_n(force[0], nodes * 6 * lanes, 0.0f);
      for (int side = 0; side < 2; ++side)
        kernels.add_stiffness(mirror.points, mirror.nodes, mirror.count, wave[side], force[side]);
      for (std::size_t node = 0; node < nodes; ++node) {
        const float* source = force[!inside[node]] + node * 3 * lanes;
        const float sign = inside[node] ? -1.0f : 1.0f;
        for (std::size_t lane = 0; lane < count; ++lane)
          for (std::size_t c = 0; c < 3; ++c)
            field[((first + lane) * nodes + node) * 3 + c] = sign * source[c * lanes + lane];
      }
    }
  });
}

}  // namespace boxtomo
