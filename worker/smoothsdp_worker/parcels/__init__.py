"""An exact search across workers: the job's own worker lends parcels of open nodes to idle ones."""
