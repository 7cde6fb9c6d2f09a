package cmd

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"mse/internal/human"
	"mse/pkg/engine"
)

const (
	mapColumns = 64
	mapCells   = 8 * mapColumns
)

// shades go from empty to full. The first is used only for a cell that is completely empty.
var shades = []rune("·░▒▓█")

func printMaps(app *application, maps []engine.StoreMap) error {
	if app.json {
		return printJSONLines(app, maps)
	}

	var drawing strings.Builder

	for _, store := range maps {
		var used float64
		for _, fill := range store.Fill {
			used += fill / float64(len(store.Fill))
		}

		fmt.Fprintf(&drawing, "%s: %s, %.1f%% in use, %s a cell\n", store.Store, human.Size(store.Size), 100*used, human.Size(store.Size/mapCells))

		for row := range slices.Chunk(store.Fill, mapColumns) {
			for _, fill := range row {
				drawing.WriteRune(shades[min(int(math.Ceil(fill*float64(len(shades)-1))), len(shades)-1)])
			}

			drawing.WriteByte('\n')
		}

		drawing.WriteByte('\n')
	}

	_, err := fmt.Fprintf(app.stdout, "%s%c empty  %c to 25%%  %c to 50%%  %c to 75%%  %c to full\n",
		drawing.String(), shades[0], shades[1], shades[2], shades[3], shades[4])

	return err
}
