@rem `npm start` and `npm test` begin with exec, so that a POSIX shell lets signals through. This is exec for cmd.exe.
@%*
