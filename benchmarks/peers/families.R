# Arguments: the data, the output, and the family. Fits three components from ten starts.
# Writes the CPU seconds and the best log likelihood, and then the weights.
arguments <- commandArgs(trailingOnly = TRUE)
x <- read.table(arguments[1])
set.seed(1)
best <- function(fits) fits[[which.max(sapply(fits, `[[`, 1))]]
fit <- switch(arguments[3],
  gamma = function() best(lapply(1:10, function(start) {
    capture.output(own <- mixtools::gammamixEM(x[[1]], k = 3, mom.start = FALSE))
    list(own$loglik, own$lambda)
  })),
  regression = function() {
    own <- flexmix::stepFlexmix(V1 ~ ., data = x, k = 3, nrep = 10, verbose = FALSE)
    list(own@logLik, own@prior)
  },
  noise = function() best(lapply(1:10, function(start) {
    guess <- list(noise = runif(nrow(x)) < 0.05, subset = sample(nrow(x), 500))
    own <- Mclust(x, G = 3, modelNames = "VVV", initialization = guess, verbose = FALSE)
    list(own$loglik, own$parameters$pro)
  }))
)
package <- c(gamma = "mixtools", regression = "flexmix", noise = "mclust")[[arguments[3]]]
suppressMessages(library(package, character.only = TRUE))
spent <- system.time(found <- fit())
lines <- c(paste(spent[[1]] + spent[[2]], found[[1]]), paste(found[[2]], collapse = " "))
writeLines(lines, arguments[2])
