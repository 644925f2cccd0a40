"""The example's station, written for each peer. Each module has `mean_stays_h(trains, replications)`."""
