"""Many optimisations, handed out over ranks and kept in a run file."""
