// Command mse is a persistent HTTP cache, and the tools to operate it.
package main

import (
	"os"

	"mse/cmd"
)

func main() {
	os.Exit(cmd.Main(os.Args))
}
