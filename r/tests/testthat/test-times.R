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

test_that("a common baseline hazard gives absolute risks", {
  fit <- dn_coxph(
    Surv(time, status) ~ age + sex, lung, nodes = 2, baseline_hazard = "common", time_step = 1, times = 365
  )
  pooled <- coxph(Surv(time, status) ~ age + sex, lung, ties = "breslow")
  theirs <- summary(survfit(pooled, lung[1:3, ], conf.type = "log-log", conf.int = 0.9), times = 365)
  ours <- predict(fit, lung[1:3, ], time = 365, se.fit = TRUE, interval = "confidence", level = 0.9)
  expect_equal(c(ours$fit), 1 - c(theirs$surv, theirs$upper, theirs$lower), tolerance = 1e-6)
  expect_equal(unname(ours$se.fit), c(theirs$std.err), tolerance = 1e-6)
  expect_equal(nobs(fit), pooled$nevent)
  expect_refusal(predict(fit, lung, time = 100), "no baseline hazard at the time 100")
})
