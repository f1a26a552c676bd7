approve_all <- function(sites, name) {
  capture.output(for (folder in sites$folders) dn_approve(folder, name))
}

test_that("one approval covers a plan", {
  policy <- list(masked = TRUE, patient = "pid")
  sites <- dn_rehearse(cohort, "site", policy, masked = TRUE, levels = list(size = levels(cohort$size)))
  on.exit(dn_stop(sites))
  youngest <- 40
  outcome <- function(response) dn_glm(.(as.name(response)) ~ size * hormon, binomial, sites)
  plan <- dn_plan(
    cox = dn_coxph(Surv(dtime, death) ~ size + age, sites, subset = age >= .(youngest)),
    curves = dn_survfit(Surv(dtime, death) ~ hormon, sites, 30),
    outcome = sapply(c("death", "recur"), outcome, simplify = FALSE)
  )
  expect_named(plan, c("cox", "curves", "outcome.death", "outcome.recur"))
  expect_output(print(plan), "outcome.recur: logistic, recur ~ size \\* hormon")
  expect_output(print(plan$cox), "subset = \"age >= 40\"")

  expect_equal(dn_submit(plan, "paper"), data.frame(site = names(sites$folders), status = "waiting"))
  expect_output(dn_approve(sites$folders[["east"]]), "Plan `paper` waits")
  expect_output(dn_approve(sites$folders[["east"]], "paper", by = "--the steward"), "Approved")
  expect_equal(dn_submit(plan, "paper")$status, c("approved", "waiting", "waiting", "waiting"))
  expect_refusal(dn_run(plan), "study `cox`: .*yet to approve")
  approve_all(sites, "paper")

  results <- dn_run(plan)
  expect_same_fit(results$cox, coxph(Surv(dtime, death) ~ size + age + strata(site), cohort, subset = age >= 40))
  theirs <- glm(recur ~ size * hormon, binomial, cohort, control = tight)
  expect_same_fit(results$outcome.recur, theirs)
  expect_equal(predict(results$outcome.recur, cohort[1:9, ]), predict(theirs, cohort[1:9, ]), tolerance = 1e-6)
  expect_equal(unique(drawn(results$curves)$strata), c("hormon=0", "hormon=1"))
  # The approval is of the study, however it is asked.
  expect_same_fit(dn_glm(recur ~ size * hormon, binomial, sites), theirs)

  error <- expect_refusal(dn_run(dn_plan(plan["cox"], more = dn_lm(er ~ age, sites))), "study `more`")
  expect_equal(coef(error$results$cox), coef(results$cox))
  expect_refusal(dn_submit(plan["cox"], "paper"), "refuses the plan")
  error <- expect_refusal(dn_submit(dn_plan(bad = dn_lm(er ~ pid, sites)), "other"), "`pid`")
  expect_equal(error$receipts$status, rep("refused", 4))
  expect_refusal(dn_submit(plan, "--help"), "cannot be the name of a plan")
  expect_refusal(dn_lm(er ~ age, sites, weights = 1 / age), "must be a column")
})

test_that("a site that is down is named, and stopping leaves nothing", {
  sites <- dn_rehearse(cohort[c("site", "er", "age", "meno")], "site", list(approval = "policy"))
  on.exit(dn_stop(sites))
  expect_same_fit(dn_lm(er ~ ., sites), lm(er ~ age + meno, cohort))
  sites$agents$north$kill()
  impatient <- dn_connect(sites$network, sites$key, sites$listen, wait = 2)
  expect_message(
    expect_error(dn_lm(er ~ age, impatient), "gave up.*`north`", class = "dnewton_node_error"),
    "waiting for"
  )
  dn_stop(sites)
  expect_false(any(vapply(sites$agents, function(agent) agent$is_alive(), NA)))
  expect_false(file.exists(sites$network))
})

test_that("a wrong policy or plan is refused", {
  expect_refusal(dn_rehearse(cohort, "site", list(mincell = 3)), "Did you mean `min_cell`")
  expect_refusal(dn_rehearse(cohort, "hospital"), "column of sites")
  expect_refusal(dn_plan(), "needs studies")
  expect_refusal(dn_plan(dn_lm(er ~ age, cohort, nodes = 2)), "needs a name")
  expect_refusal(dn_plan(`../a` = dn_lm(er ~ age, cohort, nodes = 2)), "needs a name")
  expect_refusal(dn_plan(a = lm(er ~ age, cohort)), "holds studies")
  plan <- dn_plan(a = dn_lm(er ~ age, cohort, nodes = 2))
  expect_refusal(dn_plan(plan, plan), "two studies")
  expect_refusal(plan["b"], "no such study")
  expect_refusal(dn_submit(plan, "paper"), "same sites")
  expect_same_fit(dn_run(plan$a), lm(er ~ age, cohort))
})
