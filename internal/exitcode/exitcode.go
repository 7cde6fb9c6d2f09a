// Package exitcode is the table of exit codes, shared by the commands and their man pages. It holds only data.
package exitcode

// Scheme gives a command's exit code for each kind of error, and lists all of its exit codes.
type Scheme struct {
	Failure, Usage, Cancelled int
	All                       []Code
}

// Code is an exit code and its meaning.
type Code struct {
	Number  int
	Meaning string
}

var (
	ordinary = Scheme{Failure: 1, Usage: 2, Cancelled: 1, All: []Code{
		{0, "Success."},
		{1, "Failure, or an interruption."},
		{2, "Wrong usage."},
	}}

	fsck = Scheme{Failure: 8, Usage: 16, Cancelled: 32, All: []Code{
		{0, "No damage was found. The other codes are OR-ed, as in fsck(8)."},
		{1, "Damage was corrected."},
		{4, "Damage is left."},
		{8, "The check could not be carried out."},
		{16, "Wrong usage."},
		{32, "The check was interrupted."},
	}}
)

// Of returns the scheme of the command with that name.
func Of(command string) Scheme {
	if command == "fsck" {
		return fsck
	}

	return ordinary
}
