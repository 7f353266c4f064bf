# Arguments: the data, the output, and the most groups. Writes the CPU seconds, then each row's group.
suppressMessages(library(mclust))
arguments <- commandArgs(trailingOnly = TRUE)
x <- as.matrix(read.table(arguments[1]))
set.seed(1)
# Without this bound, EM can run for minutes on a single model.
control <- emControl(itmax = c(5000, 200))
groups <- seq_len(as.integer(arguments[3]))
spent <- system.time(fit <- Mclust(x, G = groups, control = control, verbose = FALSE))
writeLines(as.character(c(spent[[1]] + spent[[2]], fit$classification)), arguments[2])
