package cmd

import (
	"regexp"
	"strings"
)

// commandHint is how a message names the command that mends something. The group is its verb.
var commandHint = regexp.MustCompile("`mse ([a-z-]+)[^`\n]*`")

// addToHints adds to each command in a message what flagFor returns for its verb.
func addToHints(message string, flagFor func(verb, hint string) string) string {
	return commandHint.ReplaceAllStringFunc(message, func(hint string) string {
		verb := commandHint.FindStringSubmatch(hint)[1]

		return strings.TrimSuffix(hint, "`") + flagFor(verb, hint) + "`"
	})
}

// completeHints adds the flags that named this cache to the commands in a message,
// so that a pasted one does not act on the default cache.
func (app *application) completeHints(message string) string {
	return addToHints(app.hintsWithInstance(message), func(_, hint string) string {
		if strings.Contains(hint, " --data ") || strings.Contains(hint, " -c ") {
			return ""
		}

		return app.configFlag()
	})
}

// hintsWithInstance is completeHints for a reader elsewhere, to whom the path of the
// configuration may mean nothing.
func (app *application) hintsWithInstance(message string) string {
	return addToHints(message, func(verb, hint string) string {
		if flag := app.instanceFlag(verb); !strings.Contains(hint, flag) {
			return flag
		}

		return ""
	})
}

// configFlag repeats the flag that named the configuration, with a space before
// it, for a message that tells which command to run next.
func (app *application) configFlag() string {
	switch {
	case app.dataFolder != "":
		return " --data " + shellWord(app.dataFolder)
	case app.configFile != "":
		return " -c " + shellWord(app.configFile)
	}

	return ""
}
