package cmd

import "github.com/spf13/pflag"

// instanceShorthands lists the commands that use the statelog, each with its short flag for
// --name. fsck has none, because fsck(8) reserves -n for "do not repair".
var instanceShorthands = map[string]string{"dump-book": "n", "fsck": "", "mkfs": "n", "serve": "n", "stat": "n"}

func (app *application) addInstanceFlag(flags *pflag.FlagSet, verb string) {
	flags.StringVarP(&app.instance, "name", instanceShorthands[verb], "", "use the statelog of the instance `NAME`")
}

// instanceFlag returns --name as the given command takes it, after a space, or "" if it does not apply.
func (app *application) instanceFlag(verb string) string {
	switch shorthand, takesIt := instanceShorthands[verb]; {
	case app.instance == "" || !takesIt:
		return ""
	case shorthand == "":
		return " --name " + shellWord(app.instance)
	default:
		return " -" + shorthand + " " + shellWord(app.instance)
	}
}
