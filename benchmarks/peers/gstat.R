# Ordinary kriging of the CSV files in a folder. Prints its seconds and peak megabytes.
suppressMessages(library(gstat))
setwd(commandArgs(TRUE)[1])
start <- Sys.time()
found <- krige(value ~ 1, ~ x + y, read.csv("sites.csv"), read.csv("targets.csv"),
               model = vgm(1, "Exp", 5000, 0.1), debug.level = 0)
write.table(found[c("var1.pred", "var1.var")], "peer.csv", sep = ",", row.names = FALSE, col.names = FALSE)
peak <- grep("VmHWM", readLines("/proc/self/status"), value = TRUE)
cat(as.numeric(Sys.time() - start, units = "secs"), as.numeric(gsub("\\D", "", peak)) / 1024, "\n")
