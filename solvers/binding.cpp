// Python's view of the solver; boxtomo/wavefield/_core.pyi gives the array shapes.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <stdexcept>

#include "dispatch.hpp"
#include "solver.hpp"
#include "virtual_forces.hpp"

namespace nb = nanobind;
using namespace nb::literals;
using namespace boxtomo;

namespace {

template <class T, nb::ssize_t... Shape>
using Array = nb::ndarray<T, nb::shape<Shape...>, nb::c_contig, nb::device::cpu>;
using Points = Array<const float, -1, kPoints, sizeof(Point) / sizeof(float)>;
using Nodes = Array<const int32_t, -1, kPoints>;

void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

Elements elements_of(const Points& points, const Nodes& nodes, std::size_t node_count) {
  require(points.shape(0) == nodes.shape(0), "points and nodes differ in their number of elements");
  return {reinterpret_cast<const Point*>(points.data()), nodes.data(), int32_t(nodes.shape(0)), int32_t(node_count)};
}

void construct(Solver* self, const std::string& instruction_set, Points points, Nodes nodes,
               Array<const float, -1, kRuleFields> rules, std::vector<float> decay, std::vector<float> drive,
               const std::vector<Array<const int32_t, -1>>& forced, int taps, int threads) {
  std::vector<std::vector<int32_t>> lists;
  for (const auto& list : forced) lists.emplace_back(list.data(), list.data() + list.size());
  new (self) Solver(select_kernels(instruction_set, int(lists.size())), elements_of(points, nodes, rules.shape(0)),
                    rules.data(), {decay, drive}, lists, taps, threads);
}

void load_tap(Solver& self, int tap, const std::vector<Array<const float, -1, 3>>& values) {
  require(tap >= 0 && tap < self.taps() && int(values.size()) == self.events(), "no such tap or event");
  std::vector<const float*> pointers;
  for (int event = 0; event < self.events(); ++event) {
    require(values[event].shape(0) == self.forced_count(event), "one force per forced node is needed");
    pointers.push_back(values[event].data());
  }
  nb::gil_scoped_release release;
  self.load_tap(tap, pointers);
}

void step(Solver& self, Array<const float, -1> tap_weights) {
  require(int(tap_weights.size()) == self.taps(), "one weight per tap is needed");
  nb::gil_scoped_release release;
  self.step(tap_weights.data());
}

void sample(Solver& self, Array<const int32_t, -1, -1> nodes, Array<const float, -1, -1> weights,
            Array<float, -1, -1, 3> out) {
  require(nodes.shape(0) == weights.shape(0) && nodes.shape(1) == weights.shape(1) &&
              int(out.shape(0)) == self.events() && out.shape(1) == nodes.shape(0),
          "nodes, weights and out do not fit together");
  nb::gil_scoped_release release;
  self.sample(nodes.data(), weights.data(), int32_t(nodes.shape(0)), int(nodes.shape(1)), out.data());
}

std::vector<std::tuple<float, float, int32_t>> peaks(Solver& self) {
  std::vector<std::tuple<float, float, int32_t>> out;
  for (const Peak& peak : self.peaks()) out.emplace_back(peak.displacement, peak.change, peak.node);
  return out;
}

void displacement_to_virtual_force(const std::string& instruction_set, Points points, Nodes nodes,
                                   Array<const bool, -1> inside, Array<float, -1, -1, 3> field,
                                   Array<const float, -1, -1, 3> memory, int threads) {
  require(field.shape(1) == inside.size() && memory.shape(0) == field.shape(0) && memory.shape(1) == inside.size(),
          "inside, field and memory do not fit together");
  const Kernels kernels = select_kernels(instruction_set, kMaxLanes);
  const Elements mirror = elements_of(points, nodes, inside.size());
  nb::gil_scoped_release release;
  virtual_forces(kernels, mirror, inside.data(), field.data(), memory.data(), int32_t(field.shape(0)), threads);
}

}  // namespace

NB_MODULE(_core, module) {
  module.def("instruction_sets", instruction_sets);
  module.def("lane_count", [](const std::string& instruction_set, int events) {
    return select_kernels(instruction_set, events).lanes;
  });
  module.def("displacement_to_virtual_force", displacement_to_virtual_force, "instruction_set"_a, "points"_a, "nodes"_a,
             "inside"_a, "field"_a.noconvert(), "memory"_a, "threads"_a);
  nb::class_<Solver>(module, "Solver")
      .def("__init__", construct, "instruction_set"_a, "points"_a.noconvert(), "nodes"_a, "rules"_a, "decay"_a,
           "drive"_a, "forced"_a, "taps"_a, "threads"_a, nb::keep_alive<1, 3>())
      .def("load_tap", load_tap, "tap"_a, "values"_a)
      .def("step", step, "tap_weights"_a)
      .def("sample", sample, "nodes"_a, "weights"_a, "out"_a.noconvert())
      .def("peaks", peaks);
}
