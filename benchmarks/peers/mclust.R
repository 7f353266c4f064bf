# Arguments: the data, the output, the most groups, and some new rows.
# Writes the CPU seconds, then each row's group, then each new row's log density.
suppressMessages(library(mclust))
arguments <- commandArgs(trailingOnly = TRUE)
x <- as.matrix(read.table(arguments[1]))
set.seed(1)
# Without this bound, EM can run for minutes on a single model.
control <- emControl(itmax = c(5000, 200))
groups <- seq_len(as.integer(arguments[3]))
spent <- system.time(fit <- Mclust(x, G = groups, control = control, verbose = FALSE))
new <- as.matrix(read.table(arguments[4]))
logs <- dens(data = new, modelName = fit$modelName, parameters = fit$parameters, logarithm = TRUE)
writeLines(as.character(c(spent[[1]] + spent[[2]], fit$classification, logs)), arguments[2])
