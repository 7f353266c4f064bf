# Usage: Rscript bayesm.R DATA OUT COMPONENTS WARMUP DRAWS THIN
# Writes the CPU seconds, then one row of first-column means for each kept draw.
suppressMessages(library(bayesm))
given <- commandArgs(TRUE)
y <- as.matrix(read.table(given[1]))
sizes <- as.integer(given[3:6])
k <- sizes[1]; warmup <- sizes[2]; draws <- sizes[3]; thin <- sizes[4]
d <- ncol(y)
set.seed(1)
# In one column, this inverse Wishart is a Gamma(1, 1) prior on the precision.
prior <- list(ncomp = k, Mubar = matrix(0, 1, d), A = matrix(0.1), nu = d + 1, V = 2 * diag(d), a = rep(1, k))
mcmc <- list(R = warmup + draws, keep = thin, nprint = 0)
timing <- system.time(capture.output(fit <- rnmixGibbs(list(y = y), prior, mcmc)))
kept <- tail(fit$nmix$compdraw, draws %/% thin)
means <- t(sapply(kept, function(draw) sapply(draw, function(component) component$mu[1])))
cat(timing[[1]] + timing[[2]], 0, "\n", file = given[2])
write.table(means, given[2], append = TRUE, row.names = FALSE, col.names = FALSE)
