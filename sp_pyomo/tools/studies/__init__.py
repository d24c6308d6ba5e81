"""Parameter sweeps and multistarts, on local processes or a cluster."""
