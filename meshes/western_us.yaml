# The western United States, from the Pacific coast to the Great Plains, down through the transition zone.
# docs/configuration.md lists every other key.
box: {latitude: 40, longitude: -113.5, width_deg: 20, height_deg: 20, depth_km: 800}
band: {periods_s: [40, 53, 250, 400]}
