"""The parts of `verify`: each rechecks one group of a result's claims, in numpy and scipy alone."""
