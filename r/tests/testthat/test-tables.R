test_that("curves are survfit's on the rounded times", {
  curves <- dn_survfit(Surv(dtime, death) ~ hormon + size, cohort, 30, node_column = "site")
  formula <- Surv(30 * ceiling(dtime / 30), death) ~ hormon + size
  theirs <- summary(survfit(formula, cohort), censored = TRUE)
  expect_equal(tidy(curves), with(theirs, data.frame(
    strata = trimws(strata), time, n.risk, n.event, estimate = surv, conf.low = lower, conf.high = upper
  )))
  expect_equal(curves$medians$median, unname(theirs$table[, "median"]))
  expect_equal(curves$log_rank$statistic, survdiff(formula, cohort)$chisq)
  expect_equal(nobs(curves), nrow(cohort))
  expect_output(print(curves), "hormon=1, size=>50.*Log-rank")
  expect_equal(drawn(curves, conf.int = TRUE, xlab = "days"), summary(curves))
})

test_that("there may be one curve", {
  curve <- dn_survfit(Surv(time, status) ~ 1, lung, 1, nodes = 3)
  expect_equal(drawn(curve)$estimate, survfit(Surv(time, status) ~ 1, lung)$surv)
})

test_that("the first table has the pooled figures", {
  rows <- transform(lung, ecog = factor(pmin(ph.ecog, 2), 2:0))
  first <- dn_describe(sex ~ meal.cal + ecog, rows, nodes = 3)
  table <- subset(tidy(first), group %in% 1:2)
  calories <- subset(table, variable == "meal.cal")
  expect_equal(calories$mean, as.vector(tapply(rows$meal.cal, rows$sex, mean, na.rm = TRUE)))
  expect_equal(calories$missing, as.vector(tapply(is.na(rows$meal.cal), rows$sex, sum)))
  expect_equal(subset(table, variable == "ecog")$n, as.vector(table(rows$sex, rows$ecog)))
  women <- na.omit(rows$ecog[rows$sex == 2])
  expect_equal(format(first)["ecog = 0", "2"], sprintf("%d (%.1f%%)", sum(women == 0), 100 * mean(women == 0)))
  expect_output(print(first), "meal.cal, missing")
  expect_equal(nrow(drawn(first)), 4)
})

test_that("the first table needs no groups", {
  first <- dn_describe(~age, lung, nodes = 2)
  expect_equal(summary(first)$sd, sd(lung$age))
  expect_output(print(first), "age, mean")
  expect_refusal(drawn(first), "between groups")
})
