package cmd

import "github.com/spf13/pflag"

// instanceShorthands has the commands that use the statelog, each with its letter for
// --name. That of fsck is taken: by fsck(8), -n means "do not repair".
var instanceShorthands = map[string]string{"dump-book": "n", "fsck": "", "mkfs": "n", "serve": "n", "stat": "n"}

func (app *application) addInstanceFlag(flags *pflag.FlagSet, verb string) {
	flags.StringVarP(&app.instance, "name", instanceShorthands[verb], "", "use the statelog of the instance `NAME`")
}

// instanceFlag repeats --name as a command takes it, in the manner of configFlag.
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
