"""One problem of many scenarios that share a few variables, each kept and solved on a worker."""
