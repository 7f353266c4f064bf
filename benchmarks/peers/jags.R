# Usage and output as bayesm.R. The second figure is the time that JAGS takes to build the model.
suppressMessages(library(rjags))
given <- commandArgs(TRUE)
y <- scan(given[1], quiet = TRUE)
sizes <- as.integer(given[3:6])
k <- sizes[1]
text <- "model {
  for (i in 1:n) { z[i] ~ dcat(w); y[i] ~ dnorm(mu[z[i]], tau[z[i]]) }
  for (j in 1:k) { tau[j] ~ dgamma(1, 1); mu[j] ~ dnorm(0, 0.1 * tau[j]) }
  w ~ ddirch(ones)
}"
start <- list(mu = unname(quantile(y, (1:k - 0.5) / k)), .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
data <- list(y = y, n = length(y), k = k, ones = rep(1, k))
building <- system.time(model <- jags.model(textConnection(text), data, start, n.adapt = 0, quiet = TRUE))
timing <- system.time({
  update(model, sizes[2], progress.bar = "none")
  means <- coda.samples(model, "mu", sizes[3], thin = sizes[4], progress.bar = "none")[[1]]
})
cat(timing[[1]] + timing[[2]], building[[1]], "\n", file = given[2])
write.table(as.matrix(means), given[2], append = TRUE, row.names = FALSE, col.names = FALSE)
