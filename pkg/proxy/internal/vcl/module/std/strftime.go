package std

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"mse/pkg/proxy/internal/vcl/task"
)

// layouts has the conversions that package time can spell.
var layouts = map[byte]string{
	'a': "Mon", 'A': "Monday", 'b': "Jan", 'h': "Jan", 'B': "January", 'c': time.ANSIC, 'd': "02", 'D': "01/02/06", 'x': "01/02/06",
	'e': "_2", 'F': time.DateOnly, 'H': "15", 'I': "03", 'j': "002", 'm': "01", 'M': "04", 'p': "PM", 'P': "pm", 'r': "03:04:05 PM",
	'R': "15:04", 'S': "05", 'T': time.TimeOnly, 'X': time.TimeOnly, 'y': "06", 'Y': "2006", 'z': "-0700", 'Z': "GMT", 'n': "\n", 't': "\t", '%': "%",
}

func strftime(t *task.Task, moment time.Time, format string) string {
	result := t.NewBuilder()

	for {
		plain, rest, _ := strings.Cut(format, "%")
		if rest == "" {
			result.Write(format)
			return result.String()
		}

		result.Write(plain)
		result.Write(convert(moment, rest[0]))
		format = rest[1:]
	}
}

func convert(moment time.Time, conversion byte) string {
	const daysPerWeek = 7

	year, week := moment.ISOWeek()
	sinceSunday := int(moment.Weekday())
	sinceMonday := (sinceSunday + daysPerWeek - 1) % daysPerWeek

	switch conversion {
	case 's':
		return strconv.FormatInt(moment.Unix(), 10)
	case 'C':
		return fmt.Sprintf("%02d", moment.Year()/100)
	case 'G':
		return strconv.Itoa(year)
	case 'g':
		return fmt.Sprintf("%02d", year%100)
	case 'V':
		return fmt.Sprintf("%02d", week)
	case 'U':
		return fmt.Sprintf("%02d", (moment.YearDay()+daysPerWeek-1-sinceSunday)/daysPerWeek)
	case 'W':
		return fmt.Sprintf("%02d", (moment.YearDay()+daysPerWeek-1-sinceMonday)/daysPerWeek)
	case 'k':
		return fmt.Sprintf("%2d", moment.Hour())
	case 'l':
		return fmt.Sprintf("%2s", moment.Format("3"))
	case 'u':
		return strconv.Itoa(sinceMonday + 1)
	case 'w':
		return strconv.Itoa(sinceSunday)
	}

	if layout, known := layouts[conversion]; known {
		return moment.Format(layout)
	}

	return string([]byte{'%', conversion})
}
