# Prints the median seconds of the stratified ERR fit, then its four estimates.
suppressMessages(library(gnm))
rows <- read.csv(commandArgs(TRUE)[1])
rows$stratum <- factor(rows$stratum)
Excess <- function(dose, e, l, s) list(
  predictors = list(beta = 1, gamma = 1, eta = 1, sigma = 1),
  variables = list(substitute(dose), substitute(e), substitute(l), substitute(s)),
  term = function(p, v) sprintf("log(1 + %s*%s*exp(%s*%s + %s*%s)*(1 + %s*%s))", p[1], v[1], p[2], v[2], p[3], v[3], p[4], v[4])
)
class(Excess) <- "nonlin"
times <- numeric(8)
for (i in seq_along(times)) times[i] <- system.time(
  fit <- gnm(cases ~ Excess(dose, e, l, s) + offset(log(person_years)), eliminate = stratum, family = poisson,
             data = rows, start = c(0.3, 0, 0, 0), verbose = FALSE)
)[["elapsed"]]
cat(median(times[-1]), format(coef(fit), digits = 12))
