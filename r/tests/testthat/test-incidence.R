rows <- transform(mgus2, time = ifelse(pstat == 1, ptime, futime), cause = ifelse(pstat == 1, 1, 2 * death))
rows$event <- factor(rows$cause, 0:2, c("none", "malignancy", "death"))

test_that("cumulative incidence is that of survfit with several states", {
  curves <- dn_cuminc(Surv(time, event) ~ sex, rows, 1, nodes = 3)
  theirs <- survfit(Surv(time, event) ~ sex, rows)
  expect_setequal(curves$table$cause, c("malignancy", "death"))
  for (group in names(theirs$strata)) {
    for (state in c("malignancy", "death")) {
      ours <- subset(tidy(curves), strata == group & cause == state)
      expected <- summary(theirs[group, ], times = ours$time)
      expect_gt(nrow(ours), 50)
      expect_equal(ours$estimate, expected$pstate[, theirs$states == state])
    }
  }
  expect_output(print(curves), "`none` is censored")
  expect_equal(drawn(curves, conf.int = TRUE), curves$table)
})

test_that("the first level is the censored one, even if no row has it", {
  curves <- dn_cuminc(Surv(time, event) ~ 1, subset(rows, cause > 0), 12, nodes = 2)
  expect_equal(max(subset(curves$table, cause == "malignancy")$estimate), mean(rows$cause[rows$cause > 0] == 1))
  expect_refusal(dn_cuminc(Surv(time, event) ~ 1, transform(rows, event = paste(event)), 12, nodes = 2), "`levels`")
})
