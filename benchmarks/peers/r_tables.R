# Argument: a folder. Saves there, as write.csv does by default, every data frame of 30 to 5,000 rows
# in six packages that come with R. Debian: r-base-core, r-recommended.
folder <- commandArgs(trailingOnly = TRUE)[1]
dir.create(folder, showWarnings = FALSE, recursive = TRUE)

for (package in c("datasets", "MASS", "survival", "boot", "cluster", "nlme")) {
  # An item is listed as "name", or as "name (file)" where one file holds several.
  items <- data(package = package)$results[, "Item"]
  loaded <- new.env()
  data(list = unique(sub(".*\\((.*)\\)$", "\\1", items)), package = package, envir = loaded)
  for (name in ls(loaded)) {
    table <- loaded[[name]]
    if (is.data.frame(table) && nrow(table) >= 30 && nrow(table) <= 5000) {
      write.csv(table, file.path(folder, paste0(package, "-", name, ".csv")))
    }
  }
}
