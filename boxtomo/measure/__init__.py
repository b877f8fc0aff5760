"""Wavepackets, their acceptance and weights, and the calibration of teleseisms."""
