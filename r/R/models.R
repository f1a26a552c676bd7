# The functions that ask for a regression.

dn_lm <- function(formula, data, ..., subset = NULL, weights = NULL, offset = NULL, cluster = NULL) {
  study <- new_study(
    c("dn_lm", "dn_fit"), match.call(), formula, data, list(kind = "linear"), list(...),
    clauses_of(environment()), parent.frame()
  )
  ask(without_random_effects(study, "dn_lmer"))
}

dn_glm <- function(formula, family = stats::gaussian, data, ..., subset = NULL, weights = NULL, offset = NULL,
                   cluster = NULL) {
  study <- new_study(
    c("dn_glm", "dn_fit"), match.call(), formula, data, family_keys(family), list(...),
    clauses_of(environment()), parent.frame()
  )
  ask(without_random_effects(with_event(study), "dn_glmer"))
}

dn_lmer <- function(formula, data, REML = TRUE, ..., subset = NULL, weights = NULL, offset = NULL) {
  if (!isTRUE(REML) && !isFALSE(REML)) {
    refuse("`REML` must be TRUE or FALSE")
  }
  study <- new_study(
    c("dn_lmer", "dn_fit"), match.call(), formula, data, list(kind = "linear", reml = if (REML) TRUE), list(...),
    clauses_of(environment()), parent.frame()
  )
  ask(with_random_effects(study, "dn_lm"))
}

dn_glmer <- function(formula, data, family = stats::gaussian, ..., subset = NULL, weights = NULL, offset = NULL) {
  study <- new_study(
    c("dn_glmer", "dn_fit"), match.call(), formula, data, family_keys(family), list(...),
    clauses_of(environment()), parent.frame()
  )
  ask(with_random_effects(with_event(study), "dn_glm"))
}

dn_coxph <- function(formula, data, ..., subset = NULL, weights = NULL, cluster = NULL) {
  ask(new_study(
    c("dn_coxph", "dn_fit"), match.call(), formula, data, list(kind = "cox"), list(...),
    clauses_of(environment()), parent.frame()
  ))
}

# Those of the function's arguments that speak of columns, as they were typed.
clauses_of <- function(frame) {
  names <- intersect(c("subset", "weights", "offset", "cluster"), ls(frame))
  sapply(names, function(name) do.call(substitute, list(as.name(name), frame)), simplify = FALSE)
}

FAMILIES <- list(
  "gaussian identity" = list(kind = "linear"),
  "binomial logit" = list(kind = "logistic"),
  "quasibinomial logit" = list(kind = "logistic", errors = "dispersion"),
  "poisson log" = list(kind = "poisson"),
  "quasipoisson log" = list(kind = "poisson", errors = "dispersion")
)

family_keys <- function(family) {
  if (identical(family, "negative-binomial")) {
    return(list(kind = family))
  }
  if (is_text(family)) {
    family <- get0(family, asNamespace("stats"), mode = "function", inherits = FALSE)
  }
  if (is.function(family)) {
    family <- tryCatch(family(), error = function(error) NULL)
  }
  is_family <- inherits(family, "family")
  keys <- if (is_family) FAMILIES[[paste(family$family, family$link)]]
  keys %||% refuse(
    if (is_family) paste("dnewton has no", family$family, "family with the", family$link, "link. "),
    "`family` must be gaussian, binomial, quasibinomial, poisson or quasipoisson with its default link, ",
    "or \"negative-binomial\""
  )
}

# R predicts the second level of a factor, whatever it is called.
with_event <- function(study) {
  response <- if (length(study$formula) == 3 && is.name(study$formula[[2]])) as.character(study$formula[[2]])
  levels <- if (!is.null(response)) study$keys[["levels"]][[response]]
  if (study$keys$kind == "logistic" && length(levels) == 2 && is.null(study$keys[["event"]])) {
    study$keys$event <- levels[[2]]
  }
  study
}

with_random_effects <- function(study, otherwise) {
  if (!has_random_effects(study$formula)) {
    refuse("the formula has no random effect. Add one, such as `(1 | hospital)`, or use `", otherwise, "()`")
  }
  study
}

without_random_effects <- function(study, otherwise) {
  if (has_random_effects(study$formula)) {
    refuse("the formula has a random effect. Use `", otherwise, "()`, or write a logical \"or\" inside `I()`")
  }
  study
}
