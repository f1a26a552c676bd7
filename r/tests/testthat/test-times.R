test_that("curves are reported at chosen times", {
  for (times in list(365, c(100, 300, 500))) {
    curves <- dn_survfit(Surv(time, status) ~ sex, lung, 1, nodes = 2, times = times)
    theirs <- summary(survfit(Surv(time, status) ~ sex, lung), times = times)
    expect_equal(drawn(curves), with(theirs, data.frame(
      strata = paste(strata), time, n.risk, n.event, estimate = surv, conf.low = lower, conf.high = upper
    )))
  }
  expect_output(print(curves), "sex=2 +500")
  expect_refusal(summary(curves, times = 100), "give `times`")
})
