"""The style of every figure, and the base maps that the report and the methods draw on."""
