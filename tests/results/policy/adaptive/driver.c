/* Makes the calls of cell.h that standard input lists, and writes what each leaves behind.

   A call is four int64: its kind, the place of a choice, and two arguments. After each, the index
   and the ticket at that place are written, and then the whole state. calls.py does the same. */
#include <stdio.h>

#include "cell.h"

enum { INIT, REPORT, REPORT_CQI, CHOOSE, SENT, FEEDBACK, DROP, FORGE };
enum { PLACES = 64 };

int main(void)
{
    static cell_choice choices[PLACES];
    cell_state state;
    int64_t call[4];

    memset(&state, 0xA5, sizeof state);
    cell_init(&state);
    while (fread(call, sizeof call, 1, stdin) == 1) {
        cell_choice *const choice = &choices[call[1]];
        int64_t chosen[2];
        switch (call[0]) {
        case INIT: cell_init(&state); break;
        case REPORT: cell_report(&state, (uint32_t)call[2], (int)call[3]); break;
        case REPORT_CQI: cell_report_cqi(&state, (uint32_t)call[2], (int)call[3]); break;
        case CHOOSE: *choice = cell_choose(&state, (uint32_t)call[2]); break;
        case SENT: cell_sent(&state, choice, (int)call[3]); break;
        case FEEDBACK: cell_feedback(&state, choice, (int)call[2], (int)call[3]); break;
        case DROP: cell_drop(&state, choice); break;
        default:
            choice->ticket = (uint32_t)call[2];
            choice->index = (int)call[3];
        }
        chosen[0] = choice->index;
        chosen[1] = choice->ticket;
        fwrite(chosen, sizeof chosen, 1, stdout);
        fwrite(&state, sizeof state, 1, stdout);
    }

    /* Null pointers are arguments too. */
    cell_init(NULL);
    cell_report(NULL, 0, 0);
    cell_report_cqi(NULL, 0, 0);
    choices[0] = cell_choose(NULL, 0);
    cell_sent(NULL, NULL, 0);
    cell_feedback(NULL, &choices[0], 1, 0);
    cell_feedback(&state, NULL, 1, 0);
    cell_drop(NULL, &choices[0]);
    cell_drop(&state, NULL);
    return 0;
}
