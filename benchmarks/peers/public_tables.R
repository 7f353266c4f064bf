# Argument: a folder. Writes labelled tables from R's packages there, for benchmarks.real_tables.
# Debian: r-cran-sn, r-cran-rrcov, r-cran-dslabs, r-cran-mass, r-cran-cluster, r-cran-mlbench, r-cran-mclust.
folder <- commandArgs(trailingOnly = TRUE)[1]
dir.create(folder, showWarnings = FALSE)

save_table <- function(name, package, columns, classes) {
  table <- get(data(list = name, package = package))
  label <- as.integer(factor(if (length(classes) == 1) table[[classes]] else classes))
  rows <- na.omit(cbind(as.data.frame(table)[, columns], label))
  write.csv(rows, file.path(folder, paste0(name, ".csv")), row.names = FALSE)
}

save_table("ais", "sn", c("RCC", "WCC", "Fe", "BMI", "SSF", "LBM", "Ht"), "sex")
save_table("wines", "sn", -1, "wine")
save_table("olive", "dslabs", 3:10, "area")
save_table("fish", "rrcov", 1:6, "Species")
save_table("hemophilia", "rrcov", 1:2, "gr")
save_table("pottery", "rrcov", 1:6, "origin")
save_table("salmon", "rrcov", 2:3, "Origin")
save_table("wolves", "rrcov", 4:12, "location")
save_table("cats", "MASS", 2:3, "Sex")
save_table("synth.tr", "MASS", 1:2, "yc")
save_table("fgl", "MASS", c("RI", "Na", "Al", "Si", "Ca"), "type")
# The package gives no classes, so these are model-labelled: its four groups are consecutive rows.
save_table("ruspini", "cluster", 1:2, rep(1:4, c(20, 23, 17, 15)))
save_table("Vehicle", "mlbench", 1:18, "Class")
save_table("wdbc", "mclust", 3:12, "Diagnosis")
