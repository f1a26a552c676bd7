# Does hormonal treatment prolong life after surgery for breast cancer? This script asks that of four
# standing sites, from the first table to the models. It plays every part on one machine.
library(dnewton)

# The hospitals start their sites ----

# The 2,982 patients come from one tumour bank, so we make up four hospitals for them.
cohort <- survival::rotterdam
cohort$hospital <- c("east", "north", "south", "west")[cohort$year %% 4 + 1]

# The cohort is complete. To show imputation, we pretend that a fifth of the oestrogen assays were lost.
cohort$er[cohort$pid %% 5 == 0] <- NA

# With real hospitals, dn_connect() would take the place of dn_rehearse().
sites <- dn_rehearse(
  cohort, "hospital",
  policy = list(patient = "pid", masked = TRUE, min_time_step = 30),
  masked = TRUE, levels = list(size = c("<=20", "20-50", ">50"))
)

# The statistician submits a plan ----

treatment <- hormon ~ age + meno + size + factor(grade) + log1p(nodes) + log1p(pgr)

# Each site works out a patient's first event: 1 for a recurrence, 2 for a death without one, and 0 for neither.
first <- list(first_event = ~ ifelse(recur == 1, 1, 2 * death), first_time = ~ ifelse(recur == 1, rtime, dtime))

plan <- dn_plan(
  first_table = dn_describe(hormon ~ age + size + factor(grade) + nodes + pgr, sites),
  curves = dn_survfit(Surv(dtime, death) ~ hormon, sites, time_step = 90),
  crude = dn_coxph(Surv(dtime, death) ~ hormon, sites),
  adjusted = dn_coxph(Surv(dtime, death) ~ hormon + age + size + factor(grade) + log1p(nodes), sites),
  weighted = dn_coxph(Surv(dtime, death) ~ hormon, sites, propensity = treatment, estimand = "att"),
  recurrence = dn_glmer(recur ~ hormon + size + log1p(nodes) + (1 | hospital), sites, binomial),
  size = dn_polr(size ~ age + factor(grade), sites),
  competing = dn_cuminc(Surv(first_time, first_event) ~ hormon, sites, time_step = 90, derive = first),
  landmarks = dn_survfit(Surv(dtime, death) ~ hormon, sites, time_step = 90, times = c(1800, 3600)),
  weighted_table = dn_describe(hormon ~ age + size + nodes, sites, propensity = treatment, estimand = "ato"),
  weighted_curves = dn_survfit(Surv(dtime, death) ~ hormon, sites, 90, propensity = treatment, estimand = "ato"),
  subgroups = dn_coxph(Surv(dtime, death) ~ hormon + age + log1p(nodes), sites, subgroups = ~ size + I(pgr > 20)),
  prognosis = dn_glm(recur ~ age + size + factor(grade) + log1p(nodes), binomial, sites, validate = TRUE),
  imputed = dn_coxph(Surv(dtime, death) ~ hormon + age + size + log1p(nodes) + er, sites, impute = 10)
)
dn_submit(plan, "hormones")

# Each steward approves it once ----

# Before approving, a steward reads what each study would send with dn_approve(folder).
for (folder in sites$folders) {
  dn_approve(folder, "hormones")
}

# The statistician runs the studies ----

results <- dn_run(plan)
dn_stop(sites)

# The treated patients are older, and more of their lymph nodes are affected.
results$first_table

# So their curve lies lower, and the crude hazard ratio misleads.
results$curves
plot(results$curves, xlab = "days since surgery")
tidy(results$crude, conf.int = TRUE, exponentiate = TRUE)

# The harm turns into a benefit once the model allows for those differences.
summary(results$adjusted)
anova(results$crude, results$adjusted)
plot(results$adjusted)

# Propensity weights are another way to allow for them.
results$weighted$balance
tidy(results$weighted, conf.int = TRUE, exponentiate = TRUE)

# Under overlap weights the arms look alike, so their curves can be compared.
results$weighted_table
plot(results$weighted_curves, xlab = "days since surgery")

# A second outcome, with an intercept for each hospital.
results$recurrence

# Tumour size has three ordered categories. An odds ratio above 1 means larger tumours.
tidy(results$size, conf.int = TRUE, exponentiate = TRUE)

# A death rules out a later recurrence, so the two compete.
plot(results$competing, xlab = "days since surgery")

# Survival at about five and ten years.
summary(results$landmarks)

# Does the effect depend on the tumour's size, or on its progesterone receptors?
results$subgroups$subgroups
plot(results$subgroups, "subgroups")

# How well is a recurrence predicted at a hospital that was left out of the fit?
results$prognosis$validation
plot(results$prognosis, "calibration")

# Imputation keeps the patients whose assay was lost. `fmi` is the fraction of missing information.
tidy(results$imputed)

# The answer is that of the pooled rows ----

# Only a rehearsal can check this, since it has all the rows in one place.
library(survival)
pooled <- coxph(Surv(dtime, death) ~ hormon + age + size + factor(grade) + log1p(nodes) + strata(hospital), cohort)
stopifnot(
  all.equal(coef(results$adjusted), coef(pooled), tolerance = 1e-6),
  all.equal(vcov(results$adjusted), vcov(pooled), tolerance = 1e-6)
)
