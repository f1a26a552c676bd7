# usage: Rscript mice.R FILE. Prints the seconds of the imputations and their fits, then the pooled estimates.
suppressMessages(library(mice))
rows <- transform(read.csv(commandArgs(TRUE))[-1], flag = factor(flag), stage = factor(stage))
seconds <- system.time({
  chains <- mice(rows, m = 20, seed = 1, printFlag = FALSE)
  pooled <- pool(with(chains, glm(y ~ a + b + c + flag + stage, binomial)))
})
cat(seconds[["elapsed"]], pooled$pooled$estimate)
