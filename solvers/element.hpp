// Internal force of one order-4 spectral element, for as many events as V has lanes.
//
// Components are east, north and up in the box's own spherical coordinates. The symmetry axis of a radially
// anisotropic solid and gravity are then both "up", which halves the work per point.
#pragma once

#include "kernels.hpp"

namespace boxtomo::BOXTOMO_ISA {

// kDerivative[i][j] is the slope of Lagrange polynomial j at point i.
constexpr float kDerivative[kEdge][kEdge] = {{-5.0f, 6.7565024887f, -2.6666666667f, 1.4101641779f, -0.5f},
                                             {-1.2409902530f, 0.0f, 1.7457431219f, -0.7637626158f, 0.2590097470f},
                                             {0.375f, -1.3365845777f, 0.0f, 1.3365845777f, -0.375f},
                                             {-0.2590097470f, 0.7637626158f, -1.7457431219f, 0.0f, 1.2409902530f},
                                             {0.5f, -1.4101641779f, 2.6666666667f, -6.7565024887f, 5.0f}};

constexpr std::size_t kCacheLine = 64;

#define BOXTOMO_INLINE inline __attribute__((always_inline))

// out += D in, or its transpose, along one line of points.
template <bool Transposed, class V>
BOXTOMO_INLINE void add_derivative(const V (&in)[kEdge], V (&out)[kEdge]) {
#pragma GCC unroll 5
  for (int i = 0; i < kEdge; ++i) {
#pragma GCC unroll 5
    for (int j = 0; j < kEdge; ++j) {
      const float weight = Transposed ? kDerivative[j][i] : kDerivative[i][j];
      if (weight != 0.0f) out[i] += weight * in[j];
    }
  }
}

// A vector field and its derivatives along the element's coordinates, at one point.
template <class V>
struct Jet {
  V value[3], dx[3], dy[3], dz[3];
};

enum Component { kEast, kNorth, kUp };

template <class V>
BOXTOMO_INLINE V along_east(const Point& p, const Jet<V>& u, int component) {
  return p.x_east * u.dx[component] + p.y_east * u.dy[component];
}

template <class V>
BOXTOMO_INLINE V areal_strain(const Point& p, const Jet<V>& u) {
  return along_east(p, u, kEast) + p.y_north * u.dy[kNorth] + (2.0f * p.inverse_radius) * u.value[kUp] -
         p.tan_over_radius * u.value[kNorth];
}

// Derivative of the potential energy with respect to each entry of the displacement's jet.
// Stress is C : strain(u - q memory) + bulk_q div(memory). Gravity is the symmetric form in Cowling's
// approximation: gravity_spring u_r^2 + rho g (u_h . grad u_r - u_r areal_strain).
template <bool Attenuating, class V>
BOXTOMO_INLINE Jet<V> point_force(const Point& p, Jet<V> u, const Jet<V>& memory) {
  Jet<V> out;
  out.value[kEast] = p.half_weight * along_east(p, u, kUp);
  out.value[kNorth] = (p.half_weight * p.y_north) * u.dy[kUp];
  out.value[kUp] = p.gravity_spring * u.value[kUp] - p.half_weight * areal_strain(p, u);
  const V tilt_east = p.half_weight * u.value[kEast], tilt_north = p.half_weight * u.value[kNorth];
  V horizontal = -p.half_weight * u.value[kUp], vertical = {};

  if constexpr (Attenuating) {
    vertical = p.bulk_q * (areal_strain(p, memory) + p.z_up * memory.dz[kUp]);
    horizontal += vertical;
#pragma GCC unroll 3
    for (int c = 0; c < 3; ++c) {
      u.value[c] -= p.q * memory.value[c];
      u.dx[c] -= p.q * memory.dx[c];
      u.dy[c] -= p.q * memory.dy[c];
      u.dz[c] -= p.q * memory.dz[c];
    }
  }

  const V stretch = p.inverse_radius * u.value[kUp];
  const V ee = stretch + along_east(p, u, kEast) - p.tan_over_radius * u.value[kNorth];
  const V nn = stretch + p.y_north * u.dy[kNorth];
  const V uu = p.z_up * u.dz[kUp];
  const V en = p.n * (along_east(p, u, kNorth) + p.y_north * u.dy[kEast] + p.tan_over_radius * u.value[kEast]);
  const V eu = p.l * (along_east(p, u, kUp) + p.z_up * u.dz[kEast] - p.inverse_radius * u.value[kEast]);
  const V nu = p.l * (p.y_north * u.dy[kUp] + p.z_up * u.dz[kNorth] - p.inverse_radius * u.value[kNorth]);
  horizontal += p.f * uu;
  const V stress_ee = horizontal + p.a * ee + p.a_minus_2n * nn;
  const V stress_nn = horizontal + p.a * nn + p.a_minus_2n * ee;
  const V stress_uu = vertical + p.c * uu + p.f * (ee + nn);

  const V east[3] = {stress_ee, en, eu + tilt_east};
  const V north[3] = {en, stress_nn, nu + tilt_north};
  const V up[3] = {eu, nu, stress_uu};
#pragma GCC unroll 3
  for (int c = 0; c < 3; ++c) {
    out.dx[c] = p.x_east * east[c];
    out.dy[c] = p.y_east * east[c] + p.y_north * north[c];
    out.dz[c] = p.z_up * up[c];
  }
  out.value[kEast] = out.value[kEast] + p.tan_over_radius * en - p.inverse_radius * eu;
  out.value[kNorth] = out.value[kNorth] - p.tan_over_radius * stress_ee - p.inverse_radius * nu;
  out.value[kUp] += p.inverse_radius * (stress_ee + stress_nn);
  return out;
}

template <class V>
BOXTOMO_INLINE V slope(const float (&weights)[kEdge], const V* line, int stride) {
  V sum = weights[0] * line[0];
#pragma GCC unroll 4
  for (int m = 1; m < kEdge; ++m) sum += weights[m] * line[m * stride];
  return sum;
}

// Adds the transposed derivative of `flux` to `force` along the five lines of one plane.
template <int Along, int Across, class V>
BOXTOMO_INLINE void add_divergence(const V (*flux)[3], V (*force)[6]) {
  for (int line = 0; line < kEdge; ++line) {
#pragma GCC unroll 3
    for (int c = 0; c < 3; ++c) {
      V in[kEdge], out[kEdge];
#pragma GCC unroll 5
      for (int m = 0; m < kEdge; ++m) {
        in[m] = flux[line * Across + m * Along][c];
        out[m] = force[line * Across + m * Along][3 + c];
      }
      add_derivative<true>(in, out);
#pragma GCC unroll 5
      for (int m = 0; m < kEdge; ++m) force[line * Across + m * Along][3 + c] = out[m];
    }
  }
}

BOXTOMO_INLINE void prefetch(const void* address, std::size_t bytes) {
  for (std::size_t offset = 0; offset < bytes; offset += kCacheLine)
    __builtin_prefetch(static_cast<const char*>(address) + offset, 0, 2);
}

// What the sweep reads after this element. Fetching a share at each point hides it behind the arithmetic.
struct Upcoming {
  const Point* points;
  const int32_t* nodes;
  const NodeRule* rules;
  const char* history;
  std::size_t history_per_point;  // bytes
};

// force[slots] += K wave[nodes].
// The work goes plane by plane because a whole 16-lane element does not fit the first-level cache.
template <bool Attenuating, class V>
__attribute__((noinline)) void add_element_force(const Point* points, const int32_t* nodes, const int32_t* slots,
                                                 const V* wave, V* force, const Upcoming next) {
  constexpr int kFields = Attenuating ? 6 : 3;
  V work[kPoints][6];  // radial derivatives, replaced point by point with the radial flux and the force

  for (int column = 0; column < kPlane; ++column) {
    const V* source[kEdge];
#pragma GCC unroll 5
    for (int k = 0; k < kEdge; ++k) source[k] = wave + std::size_t(nodes[k * kPlane + column]) * kFields;
#pragma GCC unroll 6
    for (int field = 0; field < kFields; ++field) {
      V in[kEdge], out[kEdge] = {};
#pragma GCC unroll 5
      for (int k = 0; k < kEdge; ++k) in[k] = source[k][field];
      add_derivative<false>(in, out);
#pragma GCC unroll 5
      for (int k = 0; k < kEdge; ++k) work[k * kPlane + column][field] = out[k];
    }
  }

  for (int base = 0; base < kPoints; base += kPlane) {
    V plane[kPlane * kFields], flux_x[kPlane][3], flux_y[kPlane][3];
    for (int at = 0; at < kPlane; ++at) {
      const V* source = wave + std::size_t(nodes[base + at]) * kFields;
#pragma GCC unroll 6
      for (int field = 0; field < kFields; ++field) plane[at * kFields + field] = source[field];
    }
    for (int j = 0; j < kEdge; ++j) {
#pragma GCC unroll 1
      for (int i = 0; i < kEdge; ++i) {
        const int at = j * kEdge + i;
        prefetch(wave + std::size_t(next.nodes[base + at]) * kFields, kFields * sizeof(V));
        prefetch(next.points + base + at, sizeof(Point));
        prefetch(next.rules + (base + at) / 2, sizeof(NodeRule));
        prefetch(next.history + (base + at) * next.history_per_point, next.history_per_point);
        Jet<V> jets[2];
#pragma GCC unroll 6
        for (int field = 0; field < kFields; ++field) {
          Jet<V>& jet = jets[field / 3];
          jet.value[field % 3] = plane[at * kFields + field];
          jet.dx[field % 3] = slope(kDerivative[i], plane + j * kEdge * kFields + field, kFields);
          jet.dy[field % 3] = slope(kDerivative[j], plane + i * kFields + field, kEdge * kFields);
          jet.dz[field % 3] = work[base + at][field];
        }
        const Jet<V> out = point_force<Attenuating>(points[base + at], jets[0], jets[1]);
#pragma GCC unroll 3
        for (int c = 0; c < 3; ++c) {
          flux_x[at][c] = out.dx[c];
          flux_y[at][c] = out.dy[c];
          work[base + at][c] = out.dz[c];
          work[base + at][3 + c] = out.value[c];
        }
      }
    }
    add_divergence<1, kEdge>(flux_x, work + base);
    add_divergence<kEdge, 1>(flux_y, work + base);
  }

  for (int column = 0; column < kPlane; ++column) {
    V* target[kEdge];
#pragma GCC unroll 5
    for (int k = 0; k < kEdge; ++k) target[k] = force + std::size_t(slots[k * kPlane + column]) * 3;
#pragma GCC unroll 3
    for (int c = 0; c < 3; ++c) {
      V in[kEdge], out[kEdge];
#pragma GCC unroll 5
      for (int k = 0; k < kEdge; ++k) {
        in[k] = work[k * kPlane + column][c];
        out[k] = work[k * kPlane + column][3 + c];
      }
      add_derivative<true>(in, out);
#pragma GCC unroll 5
      for (int k = 0; k < kEdge; ++k) target[k][c] += out[k];
    }
  }
}

}  // namespace boxtomo::BOXTOMO_ISA
