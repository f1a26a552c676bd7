/* A neighbour exchange on the paper's ring. Usage: mpi_loop ROUNDS FRAME_BYTES.
   It prints rounds per second. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv) {
    int rank, size;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    const int rounds = atoi(argv[1]), bytes = atoi(argv[2]), warm_up = 20;
    const int hops[2] = {1, size - 2};
    char *frames = calloc(3, bytes);
    double start = 0;
    for (int round = -warm_up; round < rounds; round++) {
        if (round == 0) {
            MPI_Barrier(MPI_COMM_WORLD);
            start = MPI_Wtime();
        }
        MPI_Request requests[4];
        for (int link = 0; link < 2; link++) {
            const int from = (rank + size - hops[link]) % size, to = (rank + hops[link]) % size;
            MPI_Irecv(frames + link * bytes, bytes, MPI_BYTE, from, 0, MPI_COMM_WORLD, &requests[link]);
            MPI_Isend(frames + 2 * bytes, bytes, MPI_BYTE, to, 0, MPI_COMM_WORLD, &requests[2 + link]);
        }
        MPI_Waitall(4, requests, MPI_STATUSES_IGNORE);
    }
    MPI_Barrier(MPI_COMM_WORLD);
    if (rank == 0) printf("%f\n", rounds / (MPI_Wtime() - start));
    free(frames);
    return MPI_Finalize();
}
