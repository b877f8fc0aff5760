# The paper's inversion cut down to the contiguous US and longer periods. reduced.py makes its records and runs it.
box: {latitude: 38.5, longitude: -98, width_deg: 50, height_deg: 32, depth_km: 700}
band: {periods_s: [60, 75, 200, 300]}
model: {start: semucb_wm1, start_smoothing_km: 1000}
mesh: {points_per_wavelength: 5, absorbing_elements: 2, thinnest_layer_km: 55, core_reflections: false}
outside: {stations: false}
dispersion: {rayleigh: group_velocity.csv, love: group_velocity.csv}
inversion:
  vs: {knot_level: 6, outer_knot_level: 5, deviation_percent: 2, horizontal_length_km: 350}
  xi: {knot_level: 5, outer_knot_level: 4, deviation_percent: 1, horizontal_length_km: 600}
  crust: {homogenise: true, vs_deviation_percent: 6, samples: 100}
