#include "virtual_forces.hpp"

#include <algorithm>
#include <deque>

#include "buffer.hpp"
#include "team.hpp"

namespace boxtomo {
namespace {

// Calls visit(tied node, node that it follows, weight) for every tie of a stage.
template <class Visit>
void for_ties(const Ties& stage, Visit visit) {
  for (std::size_t row = 0; row < stage.nodes.size(); ++row)
    for (int32_t entry = stage.rows.begin[row]; entry < stage.rows.begin[row + 1]; ++entry)
      visit(std::size_t(stage.nodes[row]), std::size_t(stage.rows.columns[entry]), stage.rows.weights[entry]);
}

void add_scaled(float* __restrict to, const float* __restrict from, float weight, std::size_t count) {
  for (std::size_t i = 0; i < count; ++i) to[i] += weight * from[i];
}

// force = K wave, on the free nodes.
void apply(Kernels kernels, Operator stiffness, const Topology& mesh, float* wave, float* force) {
  const std::size_t waves = 6 * kernels.lanes, forces = 3 * kernels.lanes;
  for (const Ties& stage : mesh.stages) {
    for (int32_t node : stage.nodes) std::fill_n(wave + node * waves, waves, 0.0f);
    for_ties(stage, [&](auto tied, auto anchor, float w) {
      add_scaled(wave + tied * waves, wave + anchor * waves, w, waves);
    });
  }
  std::fill_n(force, mesh.node_count * forces, 0.0f);
  kernels.add_stiffness(stiffness, mesh.elements.data(), int32_t(mesh.elements.size()), mesh.nodes, wave, force);
  for (auto stage = mesh.stages.rbegin(); stage != mesh.stages.rend(); ++stage)
    for_ties(*stage, [&](auto tied, auto anchor, float w) {
      add_scaled(force + anchor * forces, force + tied * forces, w, forces);
    });
}

}  // namespace

// Evaluated as (1 - w) K(w u) - w K((1 - w) u), in which the large terms that cancel never appear.
void virtual_forces(Kernels kernels, Operator stiffness, const Topology& mirror, const bool* inside, int32_t free_count,
                    float* field, const float* memory, int32_t times, int threads) {
  const std::size_t lanes = kernels.lanes, per_block = lanes / kQuadrants, nodes = mirror.node_count;
  const int32_t blocks = int32_t((times + per_block - 1) / per_block);
  Team team(std::min(threads, blocks));
  std::deque<Buffer> buffers;
  for (int member = 0; member < team.size(); ++member) buffers.emplace_back(nodes * 18 * lanes);

  team.run([&](int member) {
    float* const start = buffers[member].data();
    float* const wave[2] = {start, start + nodes * 6 * lanes};  // the outer and the inner nodes' share
    float* const force[2] = {start + nodes * 12 * lanes, start + nodes * 15 * lanes};
    for (int32_t block = member; block < blocks; block += team.size()) {
      const std::size_t first = block * per_block, count = std::min(per_block, times - first);
      // Calls visit(index in `field`, index among the node's three vectors, sign).
      const auto for_values = [&](std::size_t node, auto visit) {
        for (std::size_t time = 0; time < count; ++time)
          for (int quadrant = 0; quadrant < kQuadrants; ++quadrant)
            for (int c = 0; c < 3; ++c)
              visit((((first + time) * free_count + node) * kQuadrants + quadrant) * 3 + c,
                    c * lanes + time * kQuadrants + quadrant, reflection(quadrant, c));
      };
      for (int32_t node = 0; node < free_count; ++node) {
        float* target = wave[inside[node]] + node * 6 * lanes;
        for_values(node, [&](std::size_t at, std::size_t lane, float sign) {
          target[lane] = sign * field[at];
          target[3 * lanes + lane] = sign * memory[at];
        });
      }
      for (int side = 0; side < 2; ++side) apply(kernels, stiffness, mirror, wave[side], force[side]);
      for (int32_t node = 0; node < free_count; ++node) {
        const float* source = force[!inside[node]] + node * 3 * lanes;
        const float side = inside[node] ? -1.0f : 1.0f;
        for_values(node, [&](std::size_t at, std::size_t lane, float sign) { field[at] = side * sign * source[lane]; });
      }
    }
  });
}

}  // namespace boxtomo
