package cmd

import (
	"strings"

	"mse/internal/hint"
)

// completeHints adds the flags that selected this cache to the commands that a message suggests,
// so that a pasted command does not act on the default cache.
func (app *application) completeHints(message string) string {
	return hint.Flags(app.cacheFlags).CompleteText(message)
}

// cacheFlags returns the flags that selected this cache and that a suggested command lacks.
func (app *application) cacheFlags(command hint.Command) string {
	flags := app.missingInstanceFlag(command)

	if text := string(command); !strings.Contains(text, " --data ") && !strings.Contains(text, " -c ") {
		flags += app.configFlag()
	}

	return flags
}

// missingInstanceFlag is cacheFlags for an admin client. The client may run on another machine,
// where the path of the server's configuration means nothing.
func (app *application) missingInstanceFlag(command hint.Command) string {
	if flag := app.instanceFlag(command.Verb()); !strings.Contains(string(command), flag) {
		return flag
	}

	return ""
}

// configFlag returns the flag that named the configuration, after a space, or "" if none did.
func (app *application) configFlag() string {
	switch {
	case app.dataFolder != "":
		return " --data " + shellWord(app.dataFolder)
	case app.configFile != "":
		return " -c " + shellWord(app.configFile)
	}

	return ""
}
