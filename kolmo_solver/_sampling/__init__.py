"""Monte Carlo machinery that knows no equation: streams, blocks, moments, workers."""
