"""Shear-wave splitting and delays: their measurement, tomography and prediction."""
