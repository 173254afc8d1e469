"""Mathematics of samples: group moments, top-k sums, rival statistics, diagnostics."""
