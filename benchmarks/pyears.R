# Prints the median seconds of the tabulation, then the person-years and events of each cell.
library(survival)
people <- read.csv(commandArgs(TRUE)[1])
times <- numeric(4)
for (i in seq_along(times)) times[i] <- system.time(
  cells <- pyears(Surv(exit - entry, died) ~ tcut(entry - born, seq(0, 110, 5)) + tcut(entry, seq(1950, 2020, 5)),
                  data = people, scale = 1)
)[["elapsed"]]
used <- t(cells$pyears) > 0
cat(median(times[-1]), format(t(cells$pyears)[used], digits = 15), t(cells$event)[used])
