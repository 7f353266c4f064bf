# Usage: Rscript dirichlet_process.R DATA OUT ITERATIONS SEED KAPPA SHAPE RATE CONCENTRATION
# Writes each iteration's clusters to OUT, and prints the sampler's CPU seconds last.
suppressMessages(library(bayesm))
given <- commandArgs(trailingOnly = TRUE)
y <- scan(given[1], quiet = TRUE)
number <- setNames(as.numeric(given[3:8]), c("iterations", "seed", "kappa", "shape", "rate", "c"))
set.seed(number[["seed"]])

# rDPGibbs puts each hyperparameter on a grid, so each grid is shrunk to one value.
nu <- 2 * number[["shape"]]
v <- 2 * number[["rate"]] / nu
target <- log(number[["c"]] * (-digamma(1) + log(length(y))))
clusters <- uniroot(function(k) digamma(k) - target, c(1, 1e4), tol = 1e-10)$root
prior <- list(
  Prioralpha = list(Istarmin = clusters, Istarmax = clusters + 1e-4, power = 0.8),
  lambda_hyper = list(alim = rep(number[["kappa"]], 2), nulim = rep(log(nu), 2), vlim = rep(v, 2))
)
mcmc <- list(R = number[["iterations"]], nprint = 0, SCALE = FALSE)
time <- system.time(out <- rDPGibbs(Prior = prior, Data = list(y = matrix(y)), Mcmc = mcmc))
used <- cbind(out$adraw / number[["kappa"]], out$nudraw / nu, out$vdraw / v, out$alphadraw / number[["c"]])
stopifnot(abs(used - 1) < 1e-3)

sums <- lapply(seq_len(mcmc$R), function(i) cbind(i, rowsum(cbind(1, y, y^2), out$nmix$zdraw[i, ])))
write.table(do.call(rbind, sums), given[2], row.names = FALSE, col.names = FALSE)
cat("\n", time[["user.self"]] + time[["sys.self"]], "\n")
