# Prints the values that test_statistics.py holds. Run it from the project's folder. The table is made-up numbers.
options(digits = 10)
d <- read.csv("Testing/stored/volumes.csv")
d$y <- d$Left.hippocampus
w <- t.test(d$y[d$group == "B"], d$y[d$group == "A"])
print(unname(c(w$statistic, w$parameter, w$p.value, w$conf.int)))
print(unname(unlist(anova(lm(y ~ group, d))[1, 4:5])))
print(pairwise.t.test(d$y, d$group, p.adjust.method = "none")$p.value["C", "B"])
print(p.adjust(sapply(5:11, function(n) anova(lm(d[[n]] ~ d$group))[1, 5]), "BH")[1])
Y <- 100 * as.matrix(d[5:10]) / d$Intracranial.volume
fit <- lm(Y[, 1] ~ age + sex + group, d)
print(unname(c(unlist(anova(fit)["group", 4:5]), summary(fit)$coefficients["groupB", c(1, 3, 4)], confint(fit)["groupB", ])))
for (m in list(contr.helmert(3) %x% c(1, -1), contr.helmert(3) %x% c(1, 1))) {
  print(unname(summary(manova(Y %*% m ~ age + sex + group, d), test = "Hotelling-Lawley")$stats["group", 2:6]))
}
