suppressMessages(library(EpiEstim))
counts <- read.csv(commandArgs(TRUE)[1])
config <- make_config(list(mean_si = 4.7, std_si = 2.9))
for (cases in split(counts$new_confirmed, counts$location)) {
  cases[is.na(cases)] <- 0
  suppressMessages(suppressWarnings(estimate_R(cases, method = "parametric_si", config = config)))
}
