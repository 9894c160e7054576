"""How work is split into partitions, sent to workers, resumed and added up."""
