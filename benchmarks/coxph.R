# Prints the median seconds of the log-linear Cox fit, then its coefficient and its log-likelihood.
suppressMessages(library(survival))
rows <- read.csv(commandArgs(TRUE)[1])
times <- numeric(4)
# The times are exact, so coxph is spared its search for near ties.
for (i in seq_along(times)) times[i] <- system.time(
  fit <- coxph(Surv(entry, exit, died) ~ dose, data = rows, timefix = FALSE)
)[["elapsed"]]
cat(median(times[-1]), format(c(coef(fit), fit$loglik[2]), digits = 14))
